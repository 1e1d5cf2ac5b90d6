"""The rational coefficients of log(e^A e^B), by word and in the Lyndon basis."""
