"""The figures and the table of the source paper, computed anew."""
