"""The colours and sizes of the report's plots."""

BLUE, LIGHT, ORANGE, GREY = "#1f5fa8", "#7fb0dd", "#d9730d", "#7a828e"
WIDE, HALF = (10, 3.6), (4.9, 3.3)
