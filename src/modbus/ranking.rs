//! Which of many is first, without a scan: a tournament over their indices.

/// The winner of each match. Match 1 is the final, and match `n` is between those of `2n` and
/// `2n + 1`. The players stand behind the matches, and so need no memory.
#[derive(Default)]
pub struct Ranking {
    winners: Vec<u32>,
}

impl Ranking {
    /// The lowest `rank` wins, and of equal ones the lowest index.
    pub fn new<R: Ord>(players: usize, rank: impl Fn(usize) -> R) -> Self {
        let mut ranking = Self { winners: if players > 1 { vec![0; players] } else { Vec::new() } };
        (1..players).rev().for_each(|at| ranking.play(at, &rank));
        ranking
    }

    /// Only this player's rank has changed.
    pub fn update<R: Ord>(&mut self, player: usize, rank: impl Fn(usize) -> R) {
        let mut at = (self.winners.len() + player) / 2;
        while at > 0 {
            self.play(at, &rank);
            at /= 2;
        }
    }

    pub fn first(&self) -> usize {
        self.winners.get(1).map_or(0, |&winner| winner as usize)
    }

    fn play<R: Ord>(&mut self, at: usize, rank: impl Fn(usize) -> R) {
        let entrant = |at: usize| match self.winners.get(at) {
            Some(&winner) => winner as usize,
            None => at - self.winners.len(),
        };
        let [left, right] = [2 * at, 2 * at + 1].map(entrant).map(|player| (rank(player), player));
        self.winners[at] = left.min(right).1 as u32;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn the_first_is_the_one_that_a_scan_finds(
            mut ranks in vec(0..9u8, 1..40),
            changes in vec((any::<prop::sample::Index>(), 0..9u8), 0..40),
        ) {
            let mut ranking = Ranking::new(ranks.len(), |player| ranks[player]);
            for (player, rank) in changes {
                prop_assert_eq!(Some(ranking.first()), (0..ranks.len()).min_by_key(|&it| ranks[it]));
                let player = player.index(ranks.len());
                ranks[player] = rank;
                ranking.update(player, |player| ranks[player]);
            }
        }
    }
}
