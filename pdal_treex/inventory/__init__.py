"""Measures of single trees and of the canopy, from labelled points; the matching of tree lists; scores."""
