"""What cameras see: lights in the lab, and the pictures that they make."""
