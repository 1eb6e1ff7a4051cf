//! Constructive solid geometry: a region as a tree of set operations over primitives.

/// A region of space. Each primitive stands for where some function is negative.
#[derive(Clone, Debug)]
pub(crate) enum Csg<P> {
    /// All of space, or nothing.
    Constant(bool),
    Primitive(P),
    Complement(Box<Self>),
    /// It has two operands or more, and none is a constant.
    Combination(SetOperation, Vec<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SetOperation {
    Union,
    Intersection,
}

/// What is known of whether a region holds something, such as a point, a cell or a facet.
pub(crate) trait SetMembership: Sized {
    fn constant(holds: bool) -> Self;
    fn complement(self) -> Self;
    fn union(self, other: Self) -> Self;

    fn intersection(self, other: Self) -> Self {
        self.complement().union(other.complement()).complement()
    }
}

/// Kleene's logic, in which `None` is unknown.
impl SetMembership for Option<bool> {
    fn constant(holds: bool) -> Self {
        Some(holds)
    }

    fn complement(self) -> Self {
        self.map(|holds| !holds)
    }

    fn union(self, other: Self) -> Self {
        if self == Some(true) || other == Some(true) { Some(true) } else { self.and(other) }
    }
}

impl<P> Csg<P> {
    pub fn complement(self) -> Self {
        match self {
            Self::Constant(holds) => Self::Constant(!holds),
            Self::Complement(inner) => *inner,
            other => Self::Complement(Box::new(other)),
        }
    }

    /// Combines `operands`. A chain of one operation stays flat, however long it is.
    pub fn combine(operation: SetOperation, operands: impl IntoIterator<Item = Self>) -> Self {
        let (absorbing, mut all) = (operation == SetOperation::Union, Vec::new());
        for operand in operands {
            match operand {
                Self::Constant(holds) if holds == absorbing => return operand,
                Self::Constant(_) => {}
                Self::Combination(own, more) if own == operation && all.is_empty() => all = more,
                Self::Combination(own, more) if own == operation => all.extend(more),
                other => all.push(other),
            }
        }
        match all.len() {
            2.. => Self::Combination(operation, all),
            _ => all.pop().unwrap_or(Self::Constant(!absorbing)),
        }
    }

    /// The tree with each primitive replaced. Whatever constants make needless is left out.
    pub fn substitute<Q>(&self, by: &mut dyn FnMut(&P) -> Csg<Q>) -> Csg<Q> {
        match self {
            Self::Constant(holds) => Csg::Constant(*holds),
            Self::Primitive(primitive) => by(primitive),
            Self::Complement(inner) => inner.substitute(by).complement(),
            Self::Combination(operation, operands) => {
                Csg::combine(*operation, operands.iter().map(|operand| operand.substitute(by)))
            }
        }
    }

    /// The operands of its root.
    pub fn operands(&self) -> &[Self] {
        match self {
            Self::Constant(_) | Self::Primitive(_) => &[],
            Self::Complement(inner) => std::slice::from_ref(inner),
            Self::Combination(_, operands) => operands,
        }
    }

    /// Calls `visit` with each primitive, as often as it occurs.
    pub fn for_each<'a>(&'a self, visit: &mut dyn FnMut(&'a P)) {
        match self {
            Self::Primitive(primitive) => visit(primitive),
            _ => self.operands().iter().for_each(|operand| operand.for_each(visit)),
        }
    }

    /// The membership of the region, from that `of` each primitive.
    pub fn evaluate<M: SetMembership>(&self, of: &impl Fn(&P) -> M) -> M {
        match self {
            Self::Constant(holds) => M::constant(*holds),
            Self::Primitive(primitive) => of(primitive),
            Self::Complement(inner) => inner.evaluate(of).complement(),
            Self::Combination(operation, operands) => {
                let is_union = *operation == SetOperation::Union;
                operands.iter().fold(M::constant(!is_union), |all, operand| match is_union {
                    true => all.union(operand.evaluate(of)),
                    false => all.intersection(operand.evaluate(of)),
                })
            }
        }
    }

    /// Sets `out` to a level set of the region, by minima, maxima and negatives of the values that
    /// `fill` gives for the primitives, which it is asked for in order. NaN stays NaN.
    pub fn values(&self, out: &mut [f64], fill: &mut dyn FnMut(&P, &mut [f64])) {
        match self {
            Self::Constant(holds) => out.fill(if *holds { -1.0 } else { 1.0 }),
            Self::Primitive(primitive) => fill(primitive, out),
            Self::Complement(inner) => {
                inner.values(out, fill);
                // Unlike negation, this never gives -0: the boundary is outside both ways round.
                out.iter_mut().for_each(|value| *value = 0.0 - *value);
            }
            Self::Combination(operation, operands) => {
                let sign = if *operation == SetOperation::Union { 1.0 } else { -1.0 };
                let mut others = vec![0.0; out.len()];
                operands[0].values(out, fill);
                for operand in &operands[1..] {
                    operand.values(&mut others, fill);
                    for (value, &other) in out.iter_mut().zip(&others) {
                        let decides = sign * other < sign * *value || other.is_nan();
                        *value = if decides { other } else { *value };
                    }
                }
            }
        }
    }
}
