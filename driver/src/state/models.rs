//! What only a modelled card has: cables that a request can pull, and hybrids on its timeslots.

use tdm_client::Reason;
use tdm_dsp::CHUNK_SAMPLES;
use tdm_dsp::sim::{EchoPath, Hybrid};
use tdm_spans::model::FarEnd;

use super::sources::Provenance;
use super::{Result, State};
use crate::convert;

impl State {
    pub(super) fn set_cable(&mut self, span: u32, plugged: bool) -> Result<()> {
        let home = self.homes[self.span_index(span)?];
        let Provenance::Model(model, _) = &self.units[home.unit].provenance else {
            return Err(
                Reason::Unsupported.because(format!("span {span} is not on a modelled card"))
            );
        };
        model.set_pulled(home.port, !plugged);
        Ok(())
    }

    /// Puts the hybrids that `sim_echo` asks for on the modelled cards, and takes others off.
    pub(super) fn place_hybrids(&mut self) {
        for unit in &mut self.units {
            if let Provenance::Model(model, placed) = &mut unit.provenance {
                placed.drain(..).for_each(|(port, position)| drop(model.detach(port, position)));
            }
        }
        for echo in &self.settings.simulated_echo {
            let timeslots = echo.channels.iter().filter_map(|&channel| self.lines.locate(channel));
            for (span, position) in timeslots {
                let home = self.homes[span];
                if let Provenance::Model(model, placed) = &mut self.units[home.unit].provenance {
                    let hybrid = Hybrid::ALL[position % Hybrid::ALL.len()];
                    let path = EchoPath::new(hybrid, echo.loss_db, CHUNK_SAMPLES * echo.delay_ms);
                    let law = convert::law(self.lines.spans[span].law(position));
                    model.attach(home.port, position, FarEnd::new(law).echoing(path).over_cable());
                    placed.push((home.port, position));
                }
            }
        }
    }
}
