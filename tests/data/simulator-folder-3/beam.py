import sys

height, ribs = float(sys.argv[1]), int(sys.argv[2])
print(f"stress = {8 / (height**2 * ribs):.6f}")
print("mass =", 100 * height + ribs)
