"""These labels would be interpreted by a browser or by matplotlib unless they were escaped."""

SCRIPT = "<script>alert(1)</script>"
FORMULA = r"$\frac{$"
