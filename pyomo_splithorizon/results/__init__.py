"""What the user gets back: Report, ValueFunction and Explanation, with their tables and plots.

In: the arrays that a solve produced, and the reading that names them. Out: objects in the names,
units and sense of the user's model. A new plot goes in `figures`, with a method on `Report`.
"""
