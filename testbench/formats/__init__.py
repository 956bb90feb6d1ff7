"""Writers of recordings in makers' formats. Each takes whole µV, as samples × channels."""
