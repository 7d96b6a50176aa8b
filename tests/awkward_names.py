"""Labels that a browser and matplotlib would each like to interpret."""

SCRIPT = "<script>alert(1)</script>"
FORMULA = r"$\frac{$"
