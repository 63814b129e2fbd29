"""Whole jobs, as the command and the API offer them."""
