"""Generalized programming over a grid of points, shared by two problem classes."""
