"""What every other package stands on. It knows no device."""
