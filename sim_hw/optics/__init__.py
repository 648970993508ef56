"""The relayed beam between the two telescopes, which moves too quickly for the plant's step."""
