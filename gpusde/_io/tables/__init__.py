"""Tables of text. `layout.py` decides how to read one, and the readers only carry that out."""
