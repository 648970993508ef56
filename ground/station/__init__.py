"""The web station: a page that draws, and a server that says what to draw."""
