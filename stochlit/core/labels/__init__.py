"""Labelled input, such as a Series or a mapping. Labels are honoured or refused, never ignored."""
