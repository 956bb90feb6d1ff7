"""From an MRI, a FreeSurfer subject or a forward solution to what a head is made of."""
