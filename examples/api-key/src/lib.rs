//! A request filter that wants a known key in `X-API-Key`. It passes the key's
//! name on as `X-Caller`, for the routes behind it.

use std::collections::BTreeMap;

use nodeyard_sdk::http::{Filter, Request, Response, Verdict};
use nodeyard_sdk::prelude::*;
use serde::Deserialize;
use sha2::{Digest, Sha256};

plugin! { filter: [ApiKey] }

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Digests by name. Comparing digests gives away nothing about a key by its timing.
    keys: BTreeMap<String, String>,
    open_paths: Vec<String>,
    token: Option<String>,
}

struct ApiKey;

impl Filter for ApiKey {
    fn check(mut request: Request, cx: &mut Context) -> Result<Verdict> {
        let settings: Settings = cx.settings()?;
        let digest = request
            .header("x-api-key")
            .map(|key| Sha256::digest(key).iter().map(|byte| format!("{byte:02x}")).collect::<String>());
        let caller = settings
            .keys
            .iter()
            .find(|(_, known)| digest.as_ref().is_some_and(|digest| known.eq_ignore_ascii_case(digest)));
        request.headers.retain(|(name, _)| name != "x-api-key" && name != "x-caller");
        if let Some((name, _)) = caller {
            request.headers.push(("x-caller".into(), name.clone()));
            request.headers.extend(settings.token.map(|token| ("authorization".into(), format!("Bearer {token}"))));
        } else if !settings.open_paths.contains(&request.path) {
            let error =
                json!({"code": "invalid_api_key", "message": "a known X-API-Key is needed", "data": {"status": 401}});
            return Response::json(401, &error).map(Verdict::Answer);
        }
        Ok(Verdict::Change(request))
    }
}

#[cfg(test)]
mod tests {
    use nodeyard_sdk::testing::check_request;

    use super::*;

    fn check(key: &str) -> Verdict {
        let mut request = Request::default();
        request.headers = vec![("x-api-key".into(), key.into()), ("x-caller".into(), "forged".into())];
        let digest_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        check_request::<ApiKey>(request, json!({"keys": {"sensors": digest_of_abc}})).unwrap()
    }

    #[test]
    fn only_a_known_key_gets_in_and_names_its_caller() {
        assert!(
            matches!(check("abc"), Verdict::Change(request) if request.headers == [("x-caller".into(), "sensors".into())])
        );
        assert!(matches!(check("abd"), Verdict::Answer(Response { status: 401, .. })));
    }
}
