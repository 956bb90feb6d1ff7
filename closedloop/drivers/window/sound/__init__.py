"""What the participant hears: the tone, music, a video's sound track and the reward sound."""
