"""``signal``: one expectation value after a sequence of steps, from the states that the sequence reaches."""
