"""Charts and maps as a few plain shapes, which a browser draws as SVG, or Pillow as PNG.

A general plotting library would take most of a report's time.
Places and lengths on a sheet are in inches from its top left corner. Letters, lines and marks are in points.
"""
