# Your own method on the paper's 238 systems, beside the committed runs of the built-in ones:
#   saddlebench run --preset compare --config methods=my_method.py:MyMethod
# Add 'systems={every: 8}' for 30 systems of all sizes.
name: compare
surface: hf/3-21g
systems:
  source: sella
  max_fragments: 2
analysis:
  beside: committed
