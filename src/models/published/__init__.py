"""Initial states that a published experiment prescribes."""
