"""What all live sources share: their chunks, their timing and the placing of markers."""
