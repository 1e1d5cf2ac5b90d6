"""Hamiltonians that depend on time: their harmonics, their integrals, and their propagators as static steps."""
