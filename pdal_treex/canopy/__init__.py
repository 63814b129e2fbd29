"""Each part of the canopy votes for where its tree is. Both stem detection and crown growing use the votes."""
