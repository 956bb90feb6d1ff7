"""A lab's own video and sound files, which FFmpeg decodes through PyAV."""
