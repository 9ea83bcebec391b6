//! One connection to the coordinator: drives an [`Agent`] with gRPC streams and the real clock.

use crate::epoch::{Call, Next};
use crate::lazy::Lazy;
use crate::peers::{self, Caller, Exchange};
use crate::{Agent, Error, Setback};
use opinet_proto::transport::{Fault, Transport, root_cause};
use opinet_proto::v1::coordinator_message::Kind;
use opinet_proto::v1::{AgentMessage, CoordinatorMessage};
use std::pin::Pin;
use std::task::Poll;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::Streaming;

type Calls = JoinSet<(Call, Result<Exchange, String>)>;

pub(crate) struct Session<'a> {
    pub transport: &'a Transport,
    pub agent: Agent<Exchange>,
    /// A failure shows on `orders`, and is handled there.
    pub sender: mpsc::UnboundedSender<AgentMessage>,
    pub orders: Lazy<Streaming<CoordinatorMessage>>,
    pub callers: Lazy<ReceiverStream<Caller>>,
}

impl Session<'_> {
    /// Works until the run is complete.
    pub async fn serve(&mut self) -> Result<(), Setback> {
        let (began, mut calls) = (Instant::now(), Calls::new());
        loop {
            let next = self.agent.work(&|| began.elapsed());
            self.agent.messages().for_each(|message| _ = self.sender.send(message));
            tokio::select! {
                biased;
                message = self.orders.next() => {
                    let closed = || Setback::Passing("it closed the connection".to_owned());
                    match message.ok_or_else(closed)?.map_err(Fault::from)?.kind {
                        Some(Kind::Finish(finish)) if finish.completed => return Ok(()),
                        Some(Kind::Finish(_)) => {
                            let reason = "the coordinator ended the run early; its output says why";
                            return Err(Setback::Final(Error::Failed(reason.to_owned())));
                        }
                        Some(kind) => self.obey(kind, &mut calls),
                        None => {}
                    }
                }
                Some(caller) = self.callers.next() => self.agent.admit(caller.hello, caller.exchange),
                () = wait(&mut self.agent, &mut calls, next, began) => {}
            }
        }
    }

    fn obey(&mut self, message: Kind, calls: &mut Calls) {
        if matches!(message, Kind::Assignment(_) | Kind::Halt(_)) {
            *calls = Calls::new();
        }
        self.agent.obey(message);
        for call in self.agent.calls() {
            let transport = self.transport.clone();
            calls.spawn(async move {
                let outcome = peers::call(&transport, &call.address, call.hello.clone()).await;
                (call, outcome.map_err(|fault| root_cause(&*fault)))
            });
        }
    }
}

/// Waits until there may be work. Dropping the future loses nothing. Streams are always drained,
/// since HTTP/2 closes a connection that holds too many unread frames.
async fn wait(agent: &mut Agent<Exchange>, calls: &mut Calls, next: Next, began: Instant) {
    if next == Next::Turn {
        tokio::task::yield_now().await;
    }
    let mut timer = match next {
        Next::Time(time) => Some(Box::pin(tokio::time::sleep_until(began + time))),
        _ => None,
    };
    std::future::poll_fn(|context| {
        let mut any = next == Next::Turn
            || timer.as_mut().is_some_and(|timer| timer.as_mut().poll(context).is_ready());
        while !calls.is_empty()
            && let Poll::Ready(Some(Ok((call, outcome)))) = calls.poll_join_next(context)
        {
            agent.called(&call, outcome);
            any = true;
        }
        any |= agent.hear(&|| began.elapsed(), |exchange| {
            match Pin::new(&mut exchange.incoming).poll_next(context) {
                Poll::Pending => None,
                Poll::Ready(None) => Some(Err("the neighbour closed it".to_owned())),
                Poll::Ready(Some(message)) => Some(message.map_err(|status| root_cause(&status))),
            }
        });
        if any { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
