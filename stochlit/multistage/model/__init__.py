"""A problem with many stages, in the form that its methods work on."""
