"""What leaves and enters the flight loop: channels, commands, the recorder and the log."""
