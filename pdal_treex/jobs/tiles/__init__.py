"""Whole surveys, tile by tile, on Dask."""
