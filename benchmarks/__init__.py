"""The measurements behind docs/results.md. README.md in this folder lists them."""
