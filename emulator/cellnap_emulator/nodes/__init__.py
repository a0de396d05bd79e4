"""The emulated nodes: how they obey, and what they report."""
