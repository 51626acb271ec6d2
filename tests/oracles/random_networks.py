"""Small random networks, with the constructs that classification has to tell apart."""

import random


def random_model(seed):
    """Antimony text in the species A, B, C, M and N."""
    r = random.Random(seed)

    def k():
        return r.choice(["0.3", "0.7", "1.5", "k", "k", "q", "z"])

    def gene():
        return r.choice("ABC")

    def rna():
        return r.choice("MN")

    def transcription():
        product, activity = r.choice(["M", "M", "N", "2 M", "M + N"]), r.choice([1, gene(), gene(), "A*B", "(1 + C)"])
        return f"=> {product}; {k()}*{activity}"

    makers = [
        *[lambda: (lambda a, b: f"{a} => {b}; {k()}*{a}")(*r.sample("ABC", 2))] * 4,
        lambda: (lambda a, b: f"{a} -> {b}; {k()}*{a} - {k()}*{b}")(*r.sample("ABC", 2)),
        lambda: (lambda a, b: f"{a} => {b} + {rna()}; {k()}*{a}")(*r.sample("ABC", 2)),
        lambda: (lambda a: f"{a} => {r.choice(['', rna(), 'M + N'])}; {k()}*{a}")(gene()),
        lambda: r.choice([f"A + B => C; {k()}*A*B", f"C => A + B; {k()}*C", f"2 A => B; {k()}*A*(A - 1)"]),
        *[transcription] * 3,
        lambda: f"=> {rna()}; {r.choice(['3 - 0.5*A', '1 + (k - 1)*B/6', 'piecewise(2, C > 0, q)'])}",
        *[lambda: (lambda a, b: f"{a} => {b}; {k()}*{a}")(*r.sample("MN", 2))] * 2,
        lambda: r.choice([f"M => M + N; {k()}*M", "M => 2 M; 0.2*M", f"M -> N; {k()}*M - {k()}*N", "M => 2 N; 0.2*M"]),
    ]
    lines = [r.choice(makers)() for _ in range(r.randint(2, 6))] + ["M => ; 1.3*M", "N => ; 2*N"]
    changes = ["k = 0", "z = 1", "M = 2", "N = N + 1", "A = 1", "N = M + N, M = 0", "A = B, B = A"]
    lines += [f"at time >= {r.choice([0.4, 1])}: {r.choice(changes)}" for _ in range(r.choice([0, 0, 1, 2]))]
    lines += [f"{name} = {r.choice([0, 0, 1, 1, 2])}" for name in "ABCMN"]
    lines += ["k = 0.9; z = 0", r.choice(["q = 0.5"] * 4 + ["q := piecewise(1, time < 0.7, 0.2)", "q := exp(-time)"])]
    return "\n".join(["species A, B, C, M, N", *lines])
