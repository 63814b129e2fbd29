"""A labelled file, folder, run or .vpc, opened one way: as windows with their heights, ids and wood."""
