//! The HTTP server of the live page, on a thread of its own.

use super::command::{Command, Request};
use super::metrics;
use super::view::{Known, Shared};
use crate::Error;
use crate::report::page::Page;
use axum::extract::{self, DefaultBodyLimit, Query, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use opinet_proto::Security;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::sync::oneshot;

const QUEUED_COMMANDS: usize = 32;
const COMMAND_BYTES: usize = 16 << 10;
/// The run takes commands between steps, and none while it plans.
const COMMAND_PATIENCE: Duration = Duration::from_secs(5);

struct Site {
    view: Shared,
    requests: mpsc::SyncSender<Request>,
    security: Security,
    /// The names that the server may be called by.
    names: Vec<String>,
    loopback: bool,
}

type Reply = Result<Response, (StatusCode, String)>;

/// Listens at `address`, and returns the link to the page with its token, and the commands to come.
pub(super) fn start(
    address: &str,
    allowed_hosts: &[String],
    view: Shared,
) -> Result<(String, mpsc::Receiver<Request>), Error> {
    let busy = |error| {
        Error::Input(format!(
            "--live: cannot listen on {address}: {error}; choose another port, or write --live alone for a free one"
        ))
    };
    let listener = TcpListener::bind(address).map_err(busy)?;
    let bound = listener
        .local_addr()
        .and_then(|bound| listener.set_nonblocking(true).map(|()| bound))
        .map_err(busy)?;
    let failed = |error: &dyn std::error::Error| {
        Error::Failed(format!("cannot start the live page: {error}"))
    };
    let mut token = opinet_proto::random_token().map_err(|error| failed(&error))?;
    token.truncate(32);

    let mut names = vec!["localhost".to_owned(), host_of(address).to_lowercase()];
    names.extend(allowed_hosts.iter().map(|name| host_of(name.trim()).to_lowercase()));
    #[cfg(unix)]
    names.extend(
        (!bound.ip().is_loopback())
            .then(|| rustix::system::uname().nodename().to_string_lossy().to_lowercase()),
    );
    let (requests, receiver) = mpsc::sync_channel(QUEUED_COMMANDS);
    let security = Security::plain(&token).map_err(|error| failed(&error))?;
    let site =
        Arc::new(Site { view, requests, security, names, loopback: bound.ip().is_loopback() });
    let page =
        Page::Live.render("live", include_str!("../web/live.html"), &serde_json::Value::Null);
    let router = Router::new()
        .route("/", get(Html(page)))
        .route("/state", get(state))
        .route("/report", get(report))
        .route("/metrics", get(metrics))
        .route("/command", post(command).layer(DefaultBodyLimit::max(COMMAND_BYTES)))
        .layer(middleware::from_fn_with_state(site.clone(), guard))
        .with_state(site);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| failed(&error))?;
    let serve =
        async move { axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await };
    std::thread::spawn(move || {
        runtime
            .block_on(serve)
            .inspect_err(|error| tracing::error!("the live page has stopped: {error}"))
    });
    let host = if bound.ip().is_unspecified() {
        format!("localhost:{}", bound.port())
    } else {
        SocketAddr::to_string(&bound)
    };
    Ok((format!("http://{host}/?token={token}"), receiver))
}

fn host_of(address: &str) -> &str {
    let host = address
        .rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(address, |(host, _)| host);
    host.trim_matches(['[', ']'])
}

/// Keeps out other sites' pages, and names that an attacker has pointed at this host.
async fn guard(State(site): State<Arc<Site>>, request: extract::Request, next: Next) -> Reply {
    let headers = request.headers();
    let host = headers
        .get(header::HOST)
        .and_then(|host| host.to_str().ok())
        .unwrap_or_default()
        .to_lowercase();
    let known = match host_of(&host).parse::<IpAddr>() {
        Ok(address) => address.is_loopback() || !site.loopback,
        Err(_) => site.names.iter().any(|name| name == host_of(&host)),
    };
    if !known
        || headers.get(header::ORIGIN).is_some_and(|origin| {
            !["http", "https"].iter().any(|scheme| *origin == format!("{scheme}://{host}"))
        })
    {
        return Err((
            StatusCode::FORBIDDEN,
            "this Host or Origin is foreign; use the address that opinet printed, or start it with --allow-host NAME".to_owned(),
        ));
    }
    site.view.lock().visited = true;
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Ok(response)
}

async fn state(State(site): State<Arc<Site>>, Query(known): Query<Known>) -> Response {
    let news = site.view.lock().news(&known);
    Json(news).into_response()
}

async fn metrics(State(site): State<Arc<Site>>) -> Response {
    (
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        metrics::render(&site.view.lock()),
    )
        .into_response()
}

async fn report(State(site): State<Arc<Site>>) -> Reply {
    let path = site.view.lock().report.clone();
    let page = path.and_then(|path| std::fs::read(path).ok());
    page.map(|page| Html(page).into_response())
        .ok_or((StatusCode::NOT_FOUND, "there is no report yet".to_owned()))
}

async fn command(
    State(site): State<Arc<Site>>,
    headers: HeaderMap,
    body: axum::body::Bytes,
) -> Reply {
    if !site.security.accepts(headers.get(header::AUTHORIZATION).map_or(&[], HeaderValue::as_bytes))
    {
        return Err((
            StatusCode::UNAUTHORIZED,
            "commands need the token; open the whole address that opinet printed".to_owned(),
        ));
    }
    let command: Command = serde_json::from_slice(&body)
        .map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
    let busy =
        || (StatusCode::SERVICE_UNAVAILABLE, "the run is busy; try again in a moment".to_owned());
    let (reply, answer) = oneshot::channel();
    site.requests.try_send(Request { command, reply }).map_err(|_| busy())?;
    let answer = tokio::time::timeout(COMMAND_PATIENCE, answer)
        .await
        .ok()
        .and_then(Result::ok)
        .ok_or_else(busy)?;
    answer
        .map(|()| StatusCode::NO_CONTENT.into_response())
        .map_err(|reason| (StatusCode::BAD_REQUEST, reason))
}
