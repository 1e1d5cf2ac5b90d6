"""Any expression to its normal form, and back."""
