"""The protocol designer: a draft, its editing as TOML, and the page that shows it."""
