"""The colours and sizes of the report's plots."""

BLUE = "#1f5fa8"
LIGHT = "#7fb0dd"
ORANGE = "#d9730d"
GREY = "#7a828e"

# Width and height in inches, of a figure across the page and of one across half of it.
WIDE = (10, 3.6)
HALF = (4.9, 3.3)
