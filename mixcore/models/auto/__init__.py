"""The recommendation: screen many models, weigh the evidence for each K, and choose one."""
