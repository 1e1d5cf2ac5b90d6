"""exp(-iHt) X exp(iHt) in closed form, on normal forms. It lies below ``NO`` and the states, which need it too."""
