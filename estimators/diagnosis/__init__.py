"""What samples and fits show to be wrong with a rig, as typed findings. `app.finding_text` has their words."""
