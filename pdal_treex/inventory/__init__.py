"""Measures of single trees and of the stand, from labelled points."""
