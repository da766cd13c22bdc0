"""From the text of a file to values and times."""
