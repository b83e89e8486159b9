"""How answers are shown: as text, as a page, in a notebook and as a figure.

A report is a list of the sections in `document`, which `text` and `pages` lay out. A chart is
described once, by `charts`. A page draws it with assets/charts.js, and `figures` with matplotlib.
"""
