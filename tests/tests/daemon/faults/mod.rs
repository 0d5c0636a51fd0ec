//! Each fault happens beside a [`Witness`], which must lose nothing.

mod clients;
mod limits;
mod requests;
mod rights;
mod system;
mod users;

use tdm_spans::model::Fault;
use tdm_tests::*;

#[test]
#[should_panic = "the stream broke"]
fn the_witness_notices_one_lost_octet() {
    let rig = Rig::e1();
    undisturbed_by(&rig, || rig.model.inject(Fault::Slip(1)));
}
