"""AMPL's models, data and scripts, with no need for AMPL. See docs/reference/ampl-language.md.

Each part imports only those before it:

`syntax`    tokens, sets, and the trees of expressions
`model`     the declared entities in their workspace, and the Pyomo model that is built of them
`parsing`   expressions, declarations and data, which fill the workspace
`commands`  the commands that shape a model, and the running of files statement by statement
`loading`   stops at the first `solve`, while `scripts` solves, prints and goes on to the end
"""
