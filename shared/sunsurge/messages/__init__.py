"""What travels between services. Every message carries its format version."""
