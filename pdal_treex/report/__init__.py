"""The HTML reports and the pictures, made from measures."""
