"""A hydrothermal system in physical units: a river network in Mm3 and m3/s, and a grid in MW."""
