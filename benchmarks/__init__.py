"""Speed and accuracy studies. Run one from the project's root: python -m benchmarks.right_k"""
