"""Where each part of the canopy takes its tree to be. Both stem detection and crown growing ask."""
