"""From tree tables to a stand's figures: field data, estimates, totals and change. It sees no points."""
