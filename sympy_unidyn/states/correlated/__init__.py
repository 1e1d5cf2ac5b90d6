"""How ``Pure`` and ``Mixed`` give their values."""
